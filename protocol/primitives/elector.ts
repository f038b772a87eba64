import { checkText, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import { MoveKind, type PrimitiveMessages } from '../messages.js';

export const electorMessages: PrimitiveMessages<'elector'> = {
  wireName: 'elector',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'run':
      case 'anoint':
      case 'promote':
      case 'abandon':
        // A `run` may carry a ticket. If its outcome is unknown, the client sends `abandon` with the same ticket to
        // withdraw that candidacy.
        checkText('a ticket', operation.value.ticket ?? '', limits.nameBytes);
        checkTopic(operation.value.topic);
        return checkNodeId(operation.value.nodeId);
      case 'move':
        if (operation.value.kind < MoveKind.JOIN || operation.value.kind > MoveKind.BACK)
          throw unknownOperation();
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

  versionOfCommand: ({ operation }) => (operation?.$case === 'move' ? 2 : 1),
};

function checkTopic(topic: unknown): void {
  checkText('a topic', topic, limits.keyBytes);
}

/** `nodeId` is the name that an application gives its candidate. It is not a node of the cluster. */
function checkNodeId(nodeId: unknown): void {
  checkText("a candidate's nodeId", nodeId, limits.nameBytes);
}
