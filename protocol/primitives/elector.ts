import { checkText, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { PrimitiveMessages } from '../messages.js';

export const electorMessages: PrimitiveMessages<'elector'> = {
  wireName: 'elector',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'run':
      case 'anoint':
      case 'promote':
      case 'abandon':
        // The ticket names one attempt to join, so that the client can undo an attempt whose outcome is unknown.
        checkText('a ticket', operation.value.ticket ?? '', limits.nameBytes);
        checkTopic(operation.value.topic);
        return checkNodeId(operation.value.nodeId);
      case 'withdraw':
        return checkTopic(operation.value);
      case 'evict':
        return checkNodeId(operation.value);
      case 'destroy':
        return;
      case undefined:
        throw unknownOperation();
    }
  },

  checkQuery({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'get') checkTopic(operation.value);
  },
};

function checkTopic(topic: unknown): void {
  checkText('a topic', topic, limits.keyBytes);
}

function checkNodeId(nodeId: unknown): void {
  checkText("a node's id", nodeId, limits.nameBytes);
}
