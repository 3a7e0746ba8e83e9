# The store is a volume that the service and every worker mount at one path.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
  - volume.yaml
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: ionsweep}
      spec:
        template:
          spec:
            containers:
              - name: service
                env: [{name: IONSWEEP_DATA, value: /data}]
                volumeMounts: [{name: store, mountPath: /data}]
            volumes: [{name: store, persistentVolumeClaim: {claimName: ionsweep-store}}]
  - target: {kind: RayCluster}
    patch: |
      - op: add
        path: /spec/workerGroupSpecs/0/template/spec/containers/0/volumeMounts/-
        value: {name: store, mountPath: /data}
      - op: add
        path: /spec/workerGroupSpecs/0/template/spec/volumes/-
        value: {name: store, persistentVolumeClaim: {claimName: ionsweep-store}}
