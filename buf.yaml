version: v2
modules:
  - path: .
    excludes: [deploy, e2e]
# .ci/breaking applies this. FILE is the strictest set of rules; PACKAGE also follows a file that has moved.
breaking:
  use: [FILE, PACKAGE]
  ignore_only:
    # Release ac2610f has the callback's file here. Only our own programs import it, so it may move.
    FILE_NO_DELETE: [sandbox/callback/callbackpb]
