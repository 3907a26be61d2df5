// The image's health check. A job with HTTP_PORT=off or 0 has no known port to ask, and passes while it runs.
const port = process.env.HTTP_PORT || "9464";
if (port !== "off" && port !== "0") {
  const response = await fetch(`http://127.0.0.1:${port}/healthz`);
  process.exit(response.ok ? 0 : 1);
}
