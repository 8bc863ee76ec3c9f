// Numbers, times and names as people read them. Times are UTC, as ticks are.

export const NOTHING = "–";
const given = (show) => (value) => (value === null || value === undefined ? NOTHING : show(value));

export const whole = given((value) => Math.round(value).toLocaleString("en"));
export const score = given((value) => value.toFixed(3));
export const short = given((value) => String(Number(value.toFixed(2))));
export const signed = given((value) => {
  const size = Math.abs(value).toFixed(3);
  return Number(size) === 0 ? size : `${value < 0 ? "−" : "+"}${size}`;
});
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
export const day = given((time) => DAY.format(new Date(time)));
export const clock = given((time) => new Date(time).toISOString().slice(11, 16));
export const moment = given((time) => `${day(time)}, ${clock(time)}`);

export const label = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
