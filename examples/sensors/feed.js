// Prints the last ten minutes of made-up readings. They name a sensor, but not its site; the sixth is not registered.
import { randomInt } from "node:crypto";

const READING_EVERY_S = 5;
const SPAN_S = 600;
const SENSORS = 6;

const endS = Math.floor(Date.now() / 1000);
for (let time = endS - SPAN_S; time < endS; time += READING_EVERY_S) {
  for (let sensor = 1; sensor <= SENSORS; sensor++) {
    console.log(JSON.stringify({ time, sensor_id: `fridge-${sensor}`, celsius: randomInt(10, 80) / 10 }));
  }
}
