// Stands in for the service that knows where each sensor is: GET /sensors/ID.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

const sensors = new Map(Object.entries(JSON.parse(readFileSync(new URL("sensors.json", import.meta.url), "utf8"))));

const server = createServer((request, response) => {
  const sensor = sensors.get(request.url.replace("/sensors/", ""));
  response.writeHead(sensor ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(sensor ?? {}));
});
server.listen(Number(process.argv[2]), "localhost", () => console.log(`Listening on port ${server.address().port}`));
