// Numbers, times and names as people read them. Times are UTC, as ticks are.

export const NOTHING = "–";
const given = (show) => (value, ...more) => (value === null || value === undefined ? NOTHING : show(value, ...more));

/** An exact half goes to the even digit, as in the server's sentences and on the badge. */
export function fixed(value, digits) {
  const isHalf = (Math.abs(value) * 2 ** (digits + 1)) % 2 === 1;
  const even = { minimumFractionDigits: digits, maximumFractionDigits: digits, roundingMode: "halfEven", useGrouping: false };
  return isHalf ? value.toLocaleString("en", even) : value.toFixed(digits);
}

export const whole = given((value) => Math.round(value).toLocaleString("en"));
export const score = given((value) => fixed(value, 3));
export const short = given((value) => String(Number(fixed(value, 2))));
export const signed = given((value, digits = 3) => {
  const size = fixed(Math.abs(value), digits);
  return Number(size) === 0 ? size : `${value < 0 ? "−" : "+"}${size}`;
});
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
export const day = given((time) => DAY.format(new Date(time)));
export const clock = given((time) => new Date(time).toISOString().slice(11, 16));
export const moment = given((time) => `${day(time)}, ${clock(time)}`);

/** A length of time, to the unit that matters. */
export function lasting(ms) {
  const minutes = Math.ceil(ms / 60_000);
  if (ms < 60_000) return `${Math.ceil(ms / 1000)} s`;
  if (minutes < 60) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : counted(Math.round(minutes / 1440), "day");
}

// What reverses, hides or breaks text, spaces that pass for plain ones, and any at either end.
export const UNSEEN = /([\p{Cc}\p{Cf}\p{Cs}\p{Default_Ignorable_Code_Point}\u2800]|[^\P{Z} ]|^ | $)/gu;
export function escape(character) {
  const code = character.codePointAt(0).toString(16);
  return code.length > 4 ? `\\U${code.padStart(8, "0")}` : `\\u${code.padStart(4, "0")}`;
}
export const escaped = (text) => text.replace(UNSEEN, escape);
export function clipped(text, most) {
  const letters = [...escaped(text)];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : letters.join("");
}

export const label = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
