# Has no store: apply one of the overlays.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ray.yaml
  - service.yaml
  - secret.yaml
  - network-policy.yaml
images:
  - name: ionsweep
    # newName: registry.example.org/lab/ionsweep
    newTag: 0.1.0
