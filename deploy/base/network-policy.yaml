# Whoever reaches Ray can run code on it, so only its own pods and its operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ionsweep-ray
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: ionsweep
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: ionsweep
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              app.kubernetes.io/component: kuberay-operator
      ports:
        - {port: 8265}
---
# The API has its token, and is open to any pod.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ionsweep-api
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: ionsweep
      app.kubernetes.io/component: service
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 8000}
