# The account under which a driver pod starts and removes its executors, in one namespace.
apiVersion: v1
kind: ServiceAccount
metadata: { name: callweave }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: callweave }
rules:
  - apiGroups: [""]
    resources: [pods, services, configmaps, persistentvolumeclaims]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: callweave }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: callweave }
subjects: [{ kind: ServiceAccount, name: callweave }]
