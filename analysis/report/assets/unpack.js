// The reverse of `pack` in overlays.py.

const MISSING = -(2 ** 31);

async function unpackColumn({ packed, step }) {
  const zipped = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  for (let i = 0; i < count; i++) {
    const whole =
      bytes[i] |
      (bytes[count + i] << 8) |
      (bytes[2 * count + i] << 16) |
      (bytes[3 * count + i] << 24);
    values[i] = whole === MISSING ? NaN : whole * step;
  }
  return values;
}

/** Replace every packed column inside `value` by an array of numbers. */
async function unpack(value) {
  if (value === null || typeof value !== "object") return value;
  if ("packed" in value) return unpackColumn(value);
  for (const key of Object.keys(value)) value[key] = await unpack(value[key]);
  return value;
}

/** Where each of consecutive groups of these sizes starts, and where the last one ends. */
function startsOf(sizes) {
  const starts = new Uint32Array(sizes.length + 1);
  sizes.forEach((size, i) => (starts[i + 1] = starts[i] + size));
  return starts;
}
