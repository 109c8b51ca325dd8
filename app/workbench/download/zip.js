// A zip archive of text files, stored as they are (PKWARE's APPNOTE, section 4.3).

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb88320 ^ (byte >>> 1) : byte >>> 1;
  return byte;
});
const VERSION = 20, FIRST_OF_1980 = 33;

const crc32 = (bytes) => ~bytes.reduce((crc, byte) => CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8), -1);
const two = (value) => [value & 255, (value >>> 8) & 255], four = (value) => [...two(value), ...two(value >>> 16)];

// `files` has each one's text by its path. The result is a list of byte arrays.
export function zipped(files) {
  const parts = [], directory = [], encoder = new TextEncoder();
  let offset = 0;
  for (const [path, text] of Object.entries(files)) {
    const name = [...encoder.encode(path)], data = encoder.encode(text);
    const [flags, method, time, extra] = Array(4).fill(two(0)), size = four(data.length);
    const entry = [two(VERSION), flags, method, time, two(FIRST_OF_1980), four(crc32(data)), size, size, two(name.length), extra].flat();
    const header = Uint8Array.from([four(0x04034b50), entry, name].flat()), noCommentOrAttributes = Array(10).fill(0);
    directory.push(...[four(0x02014b50), two(VERSION), entry, noCommentOrAttributes, four(offset), name].flat());
    parts.push(header, data);
    offset += header.length + data.length;
  }
  const count = two(Object.keys(files).length), oneDisk = four(0);
  const end = [four(0x06054b50), oneDisk, count, count, four(directory.length), four(offset), two(0)].flat();
  return [...parts, Uint8Array.from([...directory, ...end])];
}
