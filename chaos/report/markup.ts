/** HTML that is safe to put in a page as it is. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Part = string | number | Markup | readonly Markup[];

/** A tag for HTML templates. It escapes every string that is put into the template. */
export function markup(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(String.raw({ raw: literals }, ...parts.map(textOf)));
}

function textOf(part: Part): string {
  // Numbers are rounded to one decimal, which keeps a chart's coordinates short. Pass a string to keep every digit.
  if (typeof part === 'number') return String(Math.round(part * 10) / 10);
  if (typeof part === 'string')
    return part.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  return part instanceof Markup ? part.text : part.map(({ text }) => text).join('');
}
