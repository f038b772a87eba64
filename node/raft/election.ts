import { isMajority } from './membership.js';

/**
 * Counts the votes of one campaign.
 *
 * Raft relies on every majority of votes including a member that has each committed entry. A member that has lost the
 * end of its log may lack an entry that it acknowledged, so its vote is "in doubt" and does not count towards
 * a majority. Votes in doubt count only in a unanimous election. In that case no voter has an entry that the candidate
 * lacks, and waiting would not bring a lost entry back.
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
