apiVersion: v1
kind: ConfigMap
metadata: {name: settings}
data:
  GMXB_RUN_FILE: s3://your-bucket/inputs/run.yaml
  GMXB_RESULTS: s3://your-bucket/results
  GMXB_CRON: 0 22 * * 1-5
  GMXB_TIMEZONE: UTC
  GMXB_PATIENCE: "600"   # long enough for a node to be added
  AWS_DEFAULT_REGION: us-east-1
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: runner}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: runner}}
  template:
    metadata: {labels: {app: runner}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: runner
          image: gmxb
          args: [gmxb, serve, --scheduler, "tls://gmxb-scheduler:8786", --tls, /tls]
          envFrom:
            - configMapRef: {name: settings}
            - secretRef: {name: runner, optional: true}   # S3 keys and GMXB_WEBHOOK
          env:
            - {name: PREFECT_API_URL, value: "http://prefect:4200/api"}
            - {name: PREFECT_API_AUTH_STRING, valueFrom: {secretKeyRef: {name: passwords, key: prefect}}}
          resources: {requests: {cpu: "1", memory: 4Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes:
        - name: tls
          secret:
            secretName: tls
            items: [{key: ca.pem, path: ca.pem}, {key: client.pem, path: client.pem}]
