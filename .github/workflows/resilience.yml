name: Resilience

on:
  push: { branches: [main] }
  pull_request:
  workflow_dispatch:

permissions: { contents: read }

jobs:
  faults:
    name: InfluxDB ${{ matrix.influxdb }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix: { influxdb: [1, 2, 3] }
    env:
      INFLUXDB: ${{ matrix.influxdb }}
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false }
      - run: docker compose --profile resilience run --rm tests
      - if: failure()
        run: docker compose --profile resilience logs --tail 200
