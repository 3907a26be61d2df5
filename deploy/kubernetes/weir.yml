# One job: an owner and a standby. Its state is in Kafka and its savepoints in a bucket, so it needs no lasting volume.
#
# Build the image, push it to your registry and name it below. Then put in your own settings, and:
#   kubectl create secret generic weir --from-file=influx-token --from-file=alert-webhook-url \
#     --from-literal=admin-token="$(openssl rand -hex 24)"
#   kubectl create secret generic weir-aws --from-env-file=aws.env   # Unless the pod has a role for the bucket.
#   kubectl apply -f weir.yml
#   kubectl exec deploy/weir -- weir check
#
# `weir check` is no init container: it fails while InfluxDB is down, and the job must be able to start then.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: weir
  labels: { app.kubernetes.io/name: weir }
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
  strategy:
    # A new pod stands by, and counts as ready, before an old one hands the job over.
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: weir }
    spec:
      # SHUTDOWN_TIMEOUT, and time to leave the group and send the last alerts.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      # A Service named kafka or influx would otherwise add variables that look like settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: weir }
      containers:
        - name: weir
          image: weir:0.2.0
          args: [run]
          env:
            - { name: KAFKA_BROKERS, value: "kafka:9092" }
            - { name: KAFKA_TOPICS, value: playback }
            - { name: KAFKA_GROUP_ID, value: viewers }
            - { name: INFLUX_URL, value: "http://influxdb:8086" }
            - { name: INFLUX_ORG, value: acme }
            - { name: INFLUX_BUCKET, value: video }
            - { name: INFLUX_TOKEN_FILE, value: /run/secrets/weir/influx-token }
            - { name: TIME_FIELD, value: time }
            - { name: GROUP_BY, value: "stream_id, geo.country as country" }
            - { name: AGGREGATES, value: "count_distinct(user_id) as viewers, sum(bytes) as bytes" }
            - { name: MEASUREMENT, value: viewers }
            - { name: SAVEPOINT_URL, value: "s3://acme-weir/savepoints" }
            - { name: SAVEPOINT_CRON, value: "0 3 * * *" }
            - { name: ALERT_WEBHOOK_URL_FILE, value: /run/secrets/weir/alert-webhook-url }
            - { name: SHUTDOWN_TIMEOUT, value: 20s }
            - { name: HTTP_HOST, value: 0.0.0.0 }
            - { name: HTTP_PORT, value: "9464" }
            - { name: ADMIN_TOKEN_FILE, value: /run/secrets/weir/admin-token }
          envFrom:
            # AWS_REGION, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, for the savepoints.
            - secretRef: { name: weir-aws, optional: true }
          ports:
            - { name: http, containerPort: 9464 }
          # Both stay 200 while InfluxDB is down, since a restart would mend nothing.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            # MAX_MEMORY is half of this, unless it is set.
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/weir, readOnly: true }
            # `weir dlq replay` keeps a large replay here between checking and sending it.
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: secrets
          secret: { secretName: weir }
        - name: tmp
          emptyDir: { sizeLimit: 2Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: weir
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
---
# Headless, so that Prometheus finds each replica by itself.
apiVersion: v1
kind: Service
metadata:
  name: weir
  labels: { app.kubernetes.io/name: weir }
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: weir }
  ports:
    - { name: http, port: 9464, targetPort: http }
