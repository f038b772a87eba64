// Every method of Atomix's runtime API, whether the gateway serves it or not.
import { AtomixError } from '../../protocol/errors.js';
import type { Method } from '../primitive-service.js';
import { counterService } from './counter.js';
import { electionService } from './election.js';
import { indexedMapService } from './indexed-map.js';
import { lockService } from './lock.js';
import { mapService, valueService } from './maps.js';
import { multimapService } from './multimap.js';
import { setService } from './set.js';

function unserved(service: string, methodNames: string, remedy: string): Method[] {
  return methodNames.split(' ').map((name) => ({
    path: `/atomix.runtime.${service}/${name}`,
    serve(): never {
      throw new AtomixError('Unsupported', `atomix-ts does not implement ${service}/${name}. ${remedy}`);
    },
  }));
}

function unservedService(service: string, methodNames: string, remedy: string): Method[] {
  return [
    ...unserved(service, `Create Close ${methodNames}`, remedy),
    ...unserved(`${service}s`, 'Create Close', remedy),
  ];
}

export const servedMethods: readonly Method[] = [
  ...mapService,
  ...indexedMapService,
  ...counterService,
  ...valueService,
  ...setService,
  ...lockService,
  ...electionService,
  ...multimapService,
];

export const unservedMethods: readonly Method[] = [
  ...unserved('map.v1.Map', 'Lock Unlock', 'Use a Lock, or write with prev_version.'),
  ...unservedService(
    'countermap.v1.CounterMap',
    'Size Set Insert Update Increment Decrement Get Remove Clear Lock Unlock Events Entries',
    'Use a Counter for each key.',
  ),
  ...unservedService(
    'list.v1.List',
    'Size Append Insert Get Set Remove Clear Events Items',
    'Use an IndexedMap.',
  ),
  ...unservedService('topic.v1.Topic', 'Publish Subscribe', "Use an IndexedMap's events."),
];
