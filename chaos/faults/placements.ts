// Turns a wanted effect, such as a network partition, into the faults that each node's supervisor must apply.
// To place a fault is to choose the members that get it. It has nothing to do with where replicas are placed.
import type { FaultEffect } from '../../protocol/faults.js';
import type { Fault } from '../../protocol/messages.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';

/** One direction between two members. When the link is cut, messages from `from` do not reach `to`. */
export type Link = readonly [from: string, to: string];

export type FaultSettings = Pick<Fault, 'id' | 'remainingMs' | 'seed' | 'byKernel'>;

export function linksBetween(senders: readonly string[], receivers: readonly string[]): Link[] {
  return senders.flatMap((from) => receivers.filter((to) => to !== from).map((to): Link => [from, to]));
}

export function reversed(links: readonly Link[]): Link[] {
  return links.map(([from, to]) => [to, from]);
}

export function bothWays(links: readonly Link[]): Link[] {
  return [...links, ...reversed(links)];
}

/** Both ends of a link get the fault, so the cut remains if either end loses its volume or gets a new address. */
export function placeCut(
  links: readonly Link[],
  members: readonly MemberAddresses[],
  settings: FaultSettings,
): Map<string, Fault[]> {
  const addressesOf = (isPeer: (name: string) => boolean): string[] =>
    members.filter(({ name }) => isPeer(name)).map(({ advertisedAddress }) => advertisedAddress);
  const isCut = (from: string, to: string): boolean =>
    links.some(([sender, receiver]) => sender === from && receiver === to);
  const linkEnds = members.filter(({ name }) => links.some((link) => link.includes(name)));
  return new Map(
    linkEnds.map(({ name }) => {
      const fromPeers = addressesOf((peer) => isCut(peer, name));
      const toPeers = addressesOf((peer) => isCut(name, peer));
      return [name, [{ ...settings, fromPeers, toPeers, effect: { $case: 'cut', value: {} } }]];
    }),
  );
}

export function placeOnTargets(
  effect: FaultEffect,
  targets: readonly string[],
  members: readonly MemberAddresses[],
  settings: FaultSettings,
): Map<string, Fault[]> {
  return new Map(
    targets.map((target, position) => {
      // The kernel filters by address, so its faults list the peers. A node needs no list to affect them all.
      const peers = members.filter(({ name }) => settings.byKernel && name !== target);
      const fromPeers = peers.map(({ advertisedAddress }) => advertisedAddress);
      // Each target gets its own seed, so that the targets make different random choices.
      return [target, [{ ...settings, seed: settings.seed + position, fromPeers, toPeers: [], effect }]];
    }),
  );
}

/** The faults to inject, by member name. */
export type Placements = ReadonlyMap<string, readonly Fault[]>;
