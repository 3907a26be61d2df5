/** When the job starts. It stands apart, so that no circle of imports can leave it undefined. */
export const START_MS = Date.UTC(2026, 0, 1);
