import type { Service } from "./service.js";

/** Work that runs beside a replica. It never holds the job up, and reports its own faults. */
export interface Companion {
  /** `clean`: the replica stopped as asked or finished its input. It returns within a few seconds. */
  close(clean: boolean): Promise<void>;
}

/** Runs `work` with the companions that the settings ask for. Their code is loaded only then. */
export async function withCompanions(service: Service, work: () => Promise<void>): Promise<void> {
  const { settings, mode } = service.options;
  const companions: Companion[] = [];
  let clean = false;
  try {
    if (settings.dlqArchiveUrl !== undefined) {
      companions.push(await (await import("./archiver.js")).startArchiver(service));
    }
    if (settings.savepointUrl !== undefined && mode !== "maintain") {
      companions.push(await (await import("./automatic-savepoints.js")).startSavepoints(service));
    }
    if (settings.auditCron !== undefined && mode !== "maintain") {
      companions.push(await (await import("./scheduled-audits.js")).startAudits(service));
    }
    await work();
    clean = true;
  } finally {
    await Promise.all(companions.map((companion) => companion.close(clean)));
  }
}
