import { simulateFlows } from './flow-story.js';
import { simulateOperator } from './operator-story.js';
import { simulate } from './simulate.js';
import { simulateVolumes } from './volume-story.js';

export const stories = {
  primitives: simulate,
  flows: simulateFlows,
  operator: simulateOperator,
  volumes: simulateVolumes,
};
export type Story = keyof typeof stories;
