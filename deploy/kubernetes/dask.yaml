apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata: {name: gmxb}
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: scheduler
          image: gmxb
          args:
            - dask
            - scheduler
            - --host=tls://0.0.0.0
            - --port=8786
            - --preload=pipeline.worker
            - --tls-ca-file=/tls/ca.pem
            - --tls-cert=/tls/scheduler.pem
            - --no-dashboard
            - --dashboard-address=0.0.0.0:8787
          env:
            # The operator has no certificate, so it scales through this API. network.yaml keeps outsiders away.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: "['distributed.http.scheduler.api', 'distributed.http.health']"
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe: {httpGet: {path: /health, port: http-dashboard}}
          resources: {requests: {cpu: "1", memory: 2Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes:
        - name: tls
          secret:
            secretName: tls
            items: [{key: ca.pem, path: ca.pem}, {key: scheduler.pem, path: scheduler.pem}]
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: gmxb, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: worker
          image: gmxb
          args:
            - dask
            - worker
            - tls://gmxb-scheduler:8786
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=0
            - --preload=pipeline.worker
            - --tls-ca-file=/tls/ca.pem
            - --tls-cert=/tls/worker.pem
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          resources: {requests: {cpu: "1", memory: 2Gi}, limits: {memory: 2Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes:
        - name: tls
          secret:
            secretName: tls
            items: [{key: ca.pem, path: ca.pem}, {key: worker.pem, path: worker.pem}]
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata: {name: gmxb}
spec: {cluster: gmxb, minimum: 1, maximum: 64}
