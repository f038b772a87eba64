import type { Page } from './page.js';
import { sharedLengthOf, type StoredBytes } from './stored-bytes.js';

const groupPagesMax = 512;
/** As many bytes as a number holds exactly. */
const headBytes = 6;

/**
 * Finds the page for a key. A page (see page.ts) holds a range of sorted records, which starts at its low key.
 *
 * A lookup is two binary searches: one for a group of pages, and one within that group. The second compares "heads",
 * which are six bytes of each low key, after the group's common prefix, stored as a number. Comparing strings would
 * follow a pointer each time, and with a million records those cache misses would take a quarter of a follower's time.
 */
export class PageIndex {
  private readonly groups: PageGroup[];

  /** The first page has the lowest possible key, and is never removed. */
  constructor(first: Page) {
    this.groups = [new PageGroup([first])];
  }

  /** Returns the last page whose low key is not above `key`. */
  find(key: StoredBytes): Page {
    const group = this.groups[this.groupPositionOf(key)] as PageGroup;
    return group.pages[group.positionOf(key)] as Page;
  }

  pageBefore({ lowKey }: Page): Page | undefined {
    const groupPosition = this.groupPositionOf(lowKey);
    const group = this.groups[groupPosition] as PageGroup;
    const position = group.positionOf(lowKey);
    return position > 0 ? group.pages[position - 1] : this.groups[groupPosition - 1]?.pages.at(-1);
  }

  add(page: Page): void {
    const position = this.groupPositionOf(page.lowKey);
    const group = this.groups[position] as PageGroup;
    group.add(page);
    if (group.pages.length <= groupPagesMax) return;
    const half = groupPagesMax / 2;
    this.groups.splice(
      position,
      1,
      new PageGroup(group.pages.slice(0, half)),
      new PageGroup(group.pages.slice(half)),
    );
  }

  remove(page: Page): void {
    const position = this.groupPositionOf(page.lowKey);
    const group = this.groups[position] as PageGroup;
    if (group.pages.length === 1) this.groups.splice(position, 1);
    else group.remove(page);
  }

  private groupPositionOf(key: StoredBytes): number {
    let low = 0;
    for (let high = this.groups.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if ((this.groups[middle] as PageGroup).lowKey <= key) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}

/** Consecutive pages. Its methods take only keys that are not below the first page's low key. */
class PageGroup {
  readonly pages: Page[];
  lowKey: StoredBytes;
  /** What the low keys start with. The first page is left out, because no key is ever compared with its low key. */
  private prefix = '';
  /** For each page, the bytes of its low key that follow the prefix, as a number. */
  private heads: number[] = [];

  constructor(pages: Page[]) {
    this.pages = pages;
    this.lowKey = (pages[0] as Page).lowKey;
    this.computeHeads();
  }

  positionOf(key: StoredBytes): number {
    const { pages, heads, prefix } = this;
    if (!key.startsWith(prefix)) return key < prefix ? 0 : pages.length - 1;
    const head = headOf(key, prefix.length);
    let low = 0;
    for (let high = pages.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      const other = heads[middle] as number;
      if (other < head || (other === head && (pages[middle] as Page).lowKey <= key)) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  add(page: Page): void {
    const position = this.positionOf(page.lowKey) + 1;
    this.pages.splice(position, 0, page);
    if (this.pages.length === 2 || !page.lowKey.startsWith(this.prefix)) this.computeHeads();
    else this.heads.splice(position, 0, headOf(page.lowKey, this.prefix.length));
  }

  remove(page: Page): void {
    const position = this.positionOf(page.lowKey);
    this.pages.splice(position, 1);
    this.heads.splice(position, 1);
    this.lowKey = (this.pages[0] as Page).lowKey;
  }

  private computeHeads(): void {
    const second = this.pages[1]?.lowKey ?? '';
    this.prefix = second.slice(0, sharedLengthOf(second, (this.pages.at(-1) as Page).lowKey));
    this.heads = this.pages.map(({ lowKey }) => headOf(lowKey, this.prefix.length));
  }
}

/** Returns six bytes of the key from `start` as a number, padded with zeros. A lower number means a lower key. */
function headOf(key: StoredBytes, start: number): number {
  let head = 0;
  for (let index = start; index < start + headBytes; index++)
    head = head * 256 + (index < key.length ? key.charCodeAt(index) : 0);
  return head;
}
