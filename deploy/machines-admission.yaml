# For a namespace whose sandboxes are machines. Pod Security has no level for them but privileged, so
# this policy puts back what keeps a pod from its node. It applies to namespaces with the label postern/machines=true.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: postern-machines
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/ephemeralcontainers]}
  variables:
    - name: containers
      expression: object.spec.containers + object.spec.?initContainers.orValue([]) + object.spec.?ephemeralContainers.orValue([])
    # As the gateway's own pod is, and a sandbox from before machines were turned on.
    - name: restricted
      expression: >-
        variables.containers.all(c,
          c.?securityContext.?runAsNonRoot.orValue(object.spec.?securityContext.?runAsNonRoot.orValue(false)) &&
          c.?securityContext.?seccompProfile.?type.orValue(object.spec.?securityContext.?seccompProfile.?type.orValue('')) in ['RuntimeDefault', 'Localhost'] &&
          c.?securityContext.?appArmorProfile.?type.orValue(object.spec.?securityContext.?appArmorProfile.?type.orValue('')) != 'Unconfined' &&
          !c.?securityContext.?allowPrivilegeEscalation.orValue(true) &&
          'ALL' in c.?securityContext.?capabilities.?drop.orValue([]) &&
          size(c.?securityContext.?capabilities.?add.orValue([])) == 0)
  validations:
    - expression: "!object.spec.?hostUsers.orValue(true) || variables.restricted"
      message: "a pod needs hostUsers: false, unless it has no root, no capability and a seccomp profile"
    - expression: variables.containers.all(c, !c.?securityContext.?privileged.orValue(false))
      message: no container may be privileged
    - expression: "!object.spec.?hostNetwork.orValue(false) && !object.spec.?hostPID.orValue(false) && !object.spec.?hostIPC.orValue(false)"
      message: no pod may share a namespace with its node
    - expression: object.spec.?volumes.orValue([]).all(v, !has(v.hostPath))
      message: no pod may have a hostPath volume
    - expression: variables.containers.all(c, c.?ports.orValue([]).all(p, p.?hostPort.orValue(0) == 0))
      message: no container may have a hostPort
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: postern-machines
spec:
  policyName: postern-machines
  validationActions: [Deny]
  matchResources:
    namespaceSelector:
      matchLabels: {postern/machines: "true"}
