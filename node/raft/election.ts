import { isMajority } from './membership.js';

/**
 * Counts the votes of one campaign.
 *
 * A committed entry is on a majority, so a majority of votes includes one from a member that has it. That fails if
 * the member has lost the entry with the end of its log, so votes in doubt make no majority. They count only if every
 * voter grants its vote: then no member has an entry that the candidate lacks, and waiting would bring none back.
 * See "Protocol-Aware Recovery for Consensus-Based Storage" (FAST 2018).
 */
export class Election {
  readonly preVote: boolean;
  private readonly votes = new Map<string, { readonly isInDoubt: boolean }>();

  constructor(preVote: boolean) {
    this.preVote = preVote;
  }

  grant(voter: string, isInDoubt: boolean): void {
    this.votes.set(voter, { isInDoubt });
  }

  isWon(voters: readonly string[]): boolean {
    const isUnanimous = voters.every((id) => this.votes.has(id));
    return isUnanimous || isMajority(voters, (id) => this.votes.get(id)?.isInDoubt === false);
  }
}
