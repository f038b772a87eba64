import { simulateFlows } from './flow-story.js';
import { simulateOperator } from './operator-story.js';
import { simulate } from './simulate.js';

export const stories = { primitives: simulate, flows: simulateFlows, operator: simulateOperator };
export type Story = keyof typeof stories;
