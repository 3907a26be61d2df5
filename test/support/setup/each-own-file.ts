import { writeFileSync } from "node:fs";
import { inject } from "vitest";

// These tests bring their own broker, so the shared one may go.
delete process.env.WEIR_TEST_KAFKA_BROKERS;
writeFileSync(inject("ownTurnFile"), "");
