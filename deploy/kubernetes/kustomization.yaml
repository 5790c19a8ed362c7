# Needs the dask operator, and the secrets that docs/operations.md creates.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gmxb
resources: [prefect.yaml, runner.yaml, dask.yaml, network.yaml]
images:
  - {name: gmxb, newName: registry.example.com/gmxb, newTag: 0.1.0}
