import type { Service } from "./service.js";

/** Work that runs beside a replica. It never holds the job up, and reports its own faults. */
export interface BackgroundService {
  /** `clean`: the replica stopped as asked or finished its input. It returns within a few seconds. */
  close(clean: boolean): Promise<void>;
}

/** Runs `work` with the companions that the settings ask for. Their code is loaded only then. */
export async function withBackgroundServices(service: Service, work: () => Promise<void>): Promise<void> {
  const { settings, mode } = service.options;
  const backgroundServices: BackgroundService[] = [];
  let clean = false;
  try {
    if (settings.dlqArchiveUrl !== undefined) {
      backgroundServices.push(await (await import("./archiver.js")).startArchiver(service));
    }
    if (settings.savepointUrl !== undefined && mode !== "maintain") {
      backgroundServices.push(await (await import("./automatic-savepoints.js")).startSavepoints(service));
    }
    if (settings.auditCron !== undefined && mode !== "maintain") {
      backgroundServices.push(await (await import("./scheduled-audits.js")).startAudits(service));
    }
    await work();
    clean = true;
  } finally {
    await Promise.all(backgroundServices.map((background) => background.close(clean)));
  }
}
