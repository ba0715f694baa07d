# Made by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: splitrecoveries.podtable.io
spec:
  group: podtable.io
  names:
    categories:
    - podtable
    kind: SplitRecovery
    plural: splitrecoveries
    shortNames:
    - recovery
    singular: splitrecovery
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.cause
      name: Cause
      type: string
    - jsonPath: .spec.store
      name: Store
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          The operator's record of members that have diverged, and where a person decides
          what it cannot.
        properties:
          spec:
            properties:
              approved:
                default: false
                description: |-
                  For a lost majority: founds the store anew from the copy that the status names. For lost writes: lets the members
                  that have seen them start again without.
                type: boolean
              decisions:
                additionalProperties:
                  enum:
                  - Merge
                  - KeepMajority
                  - KeepOldest
                  type: string
                description: |-
                  For a split: by table, what is done with its held writes. `podtable recover` shows what each choice would keep and
                  lose. A decision that has been carried out cannot be taken back, but its losers are in the conflict log.
                type: object
              store:
                description: The TableStore that this is about.
                maxLength: 40
                minLength: 1
                type: string
                x-kubernetes-validations:
                - message: cannot be changed
                  rule: self == oldSelf
            required:
            - store
            type: object
          status:
            nullable: true
            properties:
              began:
                default: ""
                description: When the first island lost touch, or the trouble was found.
                type: string
              cause:
                default: Split
                description: |-
                  Split: pods took writes while cut off. WrongCopy: a member's files are wrong. QuorumLoss: a majority is gone.
                  LostWrites: the voters have gone on from an old copy.
                enum:
                - Split
                - WrongCopy
                - QuorumLoss
                - LostWrites
                type: string
              conditions:
                default: []
                description: "Ready: the recovery is over. Until then its message says what is awaited."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
              epoch:
                description: "For a lost majority: the epoch that is to begin."
                format: int64
                nullable: true
                type: integer
              finished:
                description: When it was over.
                nullable: true
                type: string
              id:
                description: >-
                  The split's number in the store, which its entries in the conflict logs have
                  too.
                format: int64
                type: integer
              islands:
                default: []
                description: The majority, and then each group of members that was cut off together.
                items:
                  properties:
                    members:
                      default: []
                      description: The longest-running first; at most 64.
                      items:
                        type: string
                      type: array
                    name:
                      default: ""
                      description: majority, island-1, island-2 and so on.
                      type: string
                    writes:
                      default: 0
                      description: The tentative writes that it has brought back.
                      format: int64
                      type: integer
                  type: object
                type: array
              member:
                description: >-
                  The member that is rebuilt, the voter that founds the new epoch, or the member
                  that has seen the most lost writes.
                nullable: true
                type: string
              memberId:
                description: The id on that voter's volume.
                nullable: true
                type: string
              newestRevision:
                description: The highest revision that any member which answers has seen.
                format: int64
                nullable: true
                type: integer
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                nullable: true
                type: integer
              phase:
                default: Detected
                description: >-
                  Detected, then Recovering, and at last Complete. AwaitingDecision and
                  AwaitingApproval need a person.
                enum:
                - Detected
                - AwaitingDecision
                - AwaitingApproval
                - Recovering
                - Complete
                type: string
              source:
                description: The member whose copy it begins from.
                nullable: true
                type: string
              sourceRevision:
                description: >-
                  That copy's revision, or the last one before lost writes. Writes that were
                  acknowledged after it may be lost.
                format: int64
                nullable: true
                type: integer
              tables:
                default: []
                description: Each table that an island wrote to.
                items:
                  properties:
                    flushed:
                      default: 0
                      description: Writes, from any side, that are in the conflict log.
                      format: int64
                      type: integer
                    held:
                      default: 0
                      description: Islands' writes that wait for a decision.
                      format: int64
                      type: integer
                    merged:
                      default: 0
                      description: Islands' writes that are in the table.
                      format: int64
                      type: integer
                    name:
                      default: ""
                      description: The table's name.
                      type: string
                    needsDecision:
                      default: false
                      description: Whether it waits for an entry in spec.decisions.
                      type: boolean
                    obstacle:
                      description: Why it does, if its policy is not Manual.
                      nullable: true
                      type: string
                    policy:
                      default: Merge
                      description: Its flush.onSplit.
                      enum:
                      - Merge
                      - KeepMajority
                      - KeepOldest
                      - Manual
                      type: string
                    settledBy:
                      description: The policy that settles it, once that is known.
                      enum:
                      - Merge
                      - KeepMajority
                      - KeepOldest
                      - Manual
                      - null
                      nullable: true
                      type: string
                    winner:
                      description: The island whose writes stand. A merge has none.
                      nullable: true
                      type: string
                  type: object
                type: array
            type: object
        required:
        - spec
        title: SplitRecovery
        type: object
    served: true
    storage: true
    subresources:
      status: {}
