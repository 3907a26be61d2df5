# Any image with Node 20 or newer, npm and a shell will do.
ARG BASE=node:24-alpine

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
RUN npx tsc --noCheck --declaration false \
 && chmod +x dist/cli.js \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

# What the fault suite needs; docker-compose.yml mounts src/ and test/. Java and Maven serve the tests that restart a
# broker of their own. The package lists stay, since the tests that restart InfluxDB fetch Debian's.
FROM node:24-bookworm-slim AS test
RUN mkdir -p /usr/share/man/man1 && apt-get update \
 && apt-get install -y --no-install-recommends default-jre-headless maven
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
CMD ["npx", "vitest", "run", "test/faults", "--project", "real", "--project", "real-own"]

FROM ${BASE}
COPY --from=build /app/package.json /app/package.json
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY deploy/compose/healthcheck.js /app/healthcheck.js
COPY LICENSE /app/LICENSE
# A job that reads Kafka writes no file, but a large replay needs /tmp.
# /data takes the dead letters and checkpoints of one that reads a file.
RUN ln -s /app/dist/cli.js /usr/local/bin/weir && mkdir /data && chown 1000:1000 /data
WORKDIR /data
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
ENV NODE_ENV=production HTTP_HOST=0.0.0.0 HTTP_PORT=9464
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=20s CMD ["node", "/app/healthcheck.js"]
ENTRYPOINT ["node", "/app/dist/cli.js"]
CMD ["run"]
