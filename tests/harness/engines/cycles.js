// Calls functions in rp2040js, and prints the cycles of each: node cycles.js RP2040JS < job.json
const { RP2040 } = require(process.argv[2]);
const { memory, calls } = JSON.parse(require("fs").readFileSync(0, "utf8"));

const RETURN = 0x10100000, STACK = 0x20040000;
const chip = new RP2040();
for (const [address, hex] of memory) {
  const [bank, start] = address < 0x20000000 ? [chip.flash, 0x10000000] : [chip.sram, 0x20000000];
  bank.set(Buffer.from(hex, "hex"), address - start);
}
for (const [entry, ...args] of calls) {
  chip.core.registers.set(args);
  Object.assign(chip.core, { SP: STACK, LR: RETURN | 1, PC: entry });
  let cycles = 0;
  while (chip.core.PC !== RETURN) {
    cycles += chip.core.executeInstruction();
  }
  console.log(cycles);
}
