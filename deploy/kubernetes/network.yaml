# Nothing outside the namespace gets in, except the dask operator to the scheduler's API.
# People reach the UI by `kubectl port-forward`, or through an ingress with TLS that you add.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: namespace-only}
spec:
  podSelector: {}
  ingress:
    - from: [{podSelector: {}}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: dask-operator}
spec:
  podSelector: {matchLabels: {dask.org/component: scheduler}}
  ingress:
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: dask-operator}}}]
      ports: [{port: 8787}]
