// Numbers as text, and new elements. The formats are those of labels.py.

const CURRENCY = document.body.dataset.currency;
const MISSING = "-";
const UNITS = [[1e12, "tn"], [1e9, "bn"], [1e6, "m"], [1e3, "k"]];
const GROUPED = new Map();

// Strings become text nodes, so no name is ever read as markup.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(child => child));
  return element;
}

function once(compute) {
  let value;
  return () => (value ??= compute());
}

function unpacked(text, Type) {
  if (Uint8Array.fromBase64) return new Type(Uint8Array.fromBase64(text).buffer);
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let n = 0; n < letters.length; n++) bytes[n] = letters.charCodeAt(n);
  return new Type(bytes.buffer);
}

function rounded(value, decimals) {
  if (!GROUPED.has(decimals)) {
    const digits = {minimumFractionDigits: decimals, maximumFractionDigits: decimals};
    GROUPED.set(decimals, new Intl.NumberFormat("en-US", digits));
  }
  const size = Math.floor(Math.abs(value) * 10 ** decimals + 0.5) / 10 ** decimals;
  return (value < 0 && size ? "-" : "") + GROUPED.get(decimals).format(size);
}

function broken(value) {
  return Number.isNaN(value) ? "nan" : value < 0 ? "-inf" : "inf";
}

function tiny(value) {
  return value.toExponential(2).replace(/e-(\d)$/, "e-0$1");
}

// In whole units, but with at least four significant digits of `scale`.
function amount(value, scale = value) {
  if (!Number.isFinite(value)) return broken(value);
  const size = Math.abs(scale || value);
  if (size > 0 && size < 1e-4) return tiny(value);
  return rounded(value, size ? Math.max(3 - Math.floor(Math.log10(size)), 0) : 0);
}

// With three significant digits and a unit. Beside a `scale` of thousands, nothing has decimals of a unit.
function short(value, scale = 0) {
  if (!Number.isFinite(value)) return broken(value);
  const size = Math.abs(value);
  if (size < 999.5 && (Math.abs(scale) >= 1000 || !size)) return rounded(value, 0);
  if (size < 1e-4) return tiny(value);
  const [unit, suffix] = UNITS.find(([each]) => size >= 0.9995 * each) ?? [1, ""];
  return rounded(value / unit, Math.max(2 - Math.floor(Math.log10(size / unit / 0.9995)), 0)) + suffix;
}

function isoDate(day) {
  return new Date(864e5 * day).toISOString().slice(0, 10);
}
