# Empty on purpose, so that there is no default password: the service waits until `token` is set.
#   kubectl patch secret ionsweep -p '{"stringData": {"token": "..."}}'
apiVersion: v1
kind: Secret
metadata:
  name: ionsweep
type: Opaque
