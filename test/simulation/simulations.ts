import { simulateFlows } from './flow-simulation.js';
import { simulateOperator } from './operator-simulation.js';
import { simulate } from './simulate.js';
import { simulateVolumes } from './volume-simulation.js';

export const simulations = {
  primitives: simulate,
  flows: simulateFlows,
  operator: simulateOperator,
  volumes: simulateVolumes,
};
export type SimulationName = keyof typeof simulations;
