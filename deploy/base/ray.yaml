apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ionsweep-ray
spec:
  rayVersion: 2.61.0
  authOptions:
    mode: token
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 120
    securityContext: &confined
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"
    template:
      metadata:
        labels:
          app.kubernetes.io/part-of: ionsweep
      spec:
        restartPolicy: Never
        enableServiceLinks: false
        securityContext: &unprivileged
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: ray-head
            image: ionsweep
            resources:
              requests: {cpu: "1", memory: 4Gi}
              limits: {cpu: "1", memory: 4Gi}
            securityContext: *confined
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 0
      maxReplicas: 32
      rayStartParams: {}
      template:
        metadata:
          labels:
            app.kubernetes.io/part-of: ionsweep
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: *unprivileged
          containers:
            - name: ray-worker
              image: ionsweep
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              securityContext: *confined
              volumeMounts:
                - {name: scratch, mountPath: /tmp/kernels}  # each pod compiles for its own CPU
          volumes:
            - {name: scratch, emptyDir: {}}
