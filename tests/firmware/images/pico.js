// Runs a .uf2 in rp2040js, with UART 0 on standard input and output: node pico.js RP2040JS FILE
//
// rp2040js has no boot ROM, and lets flash and UART work without being set up. So this file does
// the ROM's part, and withholds each until the firmware has done what the data sheet asks.
const fs = require("fs");
const { RP2040, ConsoleLogger, LogLevel } = require(process.argv[2]);

function demand(condition, what) {
  if (!condition) {
    console.error(`pico.js: ${what}`);
    process.exit(1);
  }
}

const FLASH = 0x10000000, SSI = 0x18000000, RESETS = 0x4000c000, BOOT2_COPY = 0x20041f00;
const uf2 = fs.readFileSync(process.argv[3]);
const image = Buffer.alloc(2 << 20, 0xff);
for (let at = 0; at < uf2.length; at += 512) {
  const word = (index) => uf2.readUInt32LE(at + 4 * index);
  demand(word(0) === 0x0a324655 && word(1) === 0x9e5d5157 && word(127) === 0x0ab16f30, "magic");
  demand(word(2) === 0x2000 && word(7) === 0xe48bff56, "family");
  demand(word(3) % 256 === 0 && word(4) === 256, "whole pages");
  demand(word(5) === at / 512 && word(6) === uf2.length / 512, "block numbers");
  uf2.copy(image, word(3) - FLASH, at + 32, at + 32 + 256);
}

let crc = -1;
for (const byte of image.subarray(0, 252)) {
  for (let bit = 7; bit >= 0; bit--) {
    crc = (crc << 1) ^ ((crc >>> 31) ^ ((byte >> bit) & 1) ? 0x04c11db7 : 0);
  }
}
demand(crc >>> 0 === image.readUInt32LE(252), "the boot ROM would refuse the second stage's CRC");

const chip = new RP2040();
const [uart] = chip.uart;
chip.logger = new ConsoleLogger(LogLevel.Error, true);
chip.sram.fill(0xa5);
chip.writeUint32(RESETS, 0x1ffffff);
chip.sram.set(image.subarray(0, 256), BOOT2_COPY - 0x20000000);
chip.core.PC = BOOT2_COPY;

for (let count = 0; chip.readUint32(SSI + 0x08) !== 1; count++) {
  demand(count < 128, "the second stage does not enable the flash interface");
  chip.core.executeInstruction();
}
demand(chip.readUint32(SSI) === 0x001f0300 && chip.readUint32(SSI + 0xf4) === 0x03000218, "03h");
demand(chip.readUint32(SSI + 0x14) === 4, "flash clock");
chip.flash.set(image);

function checkUart() {
  demand((chip.readUint32(RESETS) & 0x400120) === 0, "the UART or its pins are held in reset");
  demand(chip.clocks.periFreq === 12e6, "clk_peri does not run from the crystal");
  demand(chip.readUint32(0x40024004) >>> 31, "the crystal is off");
  demand(Math.abs(uart.baudRate / 115200 - 1) < 0.01 && uart.wordLength === 8, "line settings");
  demand(uart.enabled && uart.txEnabled && uart.rxEnabled, "the UART is off");
  demand(chip.gpio[0].functionSelect === 2 && chip.gpio[1].functionSelect === 2, "pin functions");
  demand(chip.gpio[1].inputEnable, "the receive pin's input is off");
  demand(chip.core.VTOR === FLASH + 256, "vector table");
}

let output = [], input = [], idlePolls = 0;
uart.onByte = (byte) => {
  output.push(byte);
  idlePolls = 0;
};
const readRegister = uart.readUint32.bind(uart);
uart.readUint32 = (offset) => {
  if (offset === 0x18 && uart.rxFIFO.empty && ++idlePolls > 1) {
    if (input.length === 0) {
      checkUart();
      fs.writeSync(1, Buffer.from(output));
      const buffer = Buffer.alloc(4096);
      [output, input] = [[], [...buffer.subarray(0, fs.readSync(0, buffer))]];
      demand(input.length > 0, "end of input");
    }
    uart.feedByte(input.shift());
    idlePolls = 0;
  }
  return readRegister(offset);
};
for (;;) {
  chip.core.executeInstruction();
}
