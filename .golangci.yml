version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - depguard
    - errname
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - revive
    - unconvert
    - unparam
  settings:
    # Imports run one way: views -> app -> domain and storage.
    depguard:
      rules:
        domain:
          files: ["**/domain/**"]
          deny:
            - { pkg: samdesk/app, desc: protocols know nothing of jobs }
            - { pkg: samdesk/views, desc: protocols know nothing of screens }
            - { pkg: samdesk/storage, desc: protocols know nothing of the vault }
        pure-domain:
          files: ["**/domain/**", "!**/domain/testkit/**", "!$test"]
          deny:
            - { pkg: os$, desc: protocols touch no files }
            - { pkg: net$, desc: protocols touch no network }
            - { pkg: crypto/rand, desc: randomness is passed in }
            - { pkg: math/rand, desc: randomness is passed in }
        storage:
          files: ["**/storage/**"]
          deny:
            - { pkg: samdesk/app, desc: the vault knows nothing of jobs }
            - { pkg: samdesk/views, desc: the vault knows nothing of screens }
            - { pkg: samdesk/domain/apdu, desc: "the vault knows records, not cards" }
        app:
          files: ["**/app/**"]
          deny:
            - { pkg: samdesk/views, desc: jobs also run without a window }
        views:
          files: ["**/views/**", "!$test"]
          deny:
            - { pkg: samdesk/storage, desc: screens reach the vault through app }
            - { pkg: samdesk/domain/keys, desc: screens hold no key bytes }
        window:
          files: ["**/app/**", "**/domain/**", "**/storage/**"]
          deny:
            - { pkg: fyne.io, desc: only views draws }
    misspell:
      locale: UK
      # As Go, Fyne and the card specifications spell them.
      ignore-rules:
        - authorization
        - canceled
        - catalog
        - center
        - centered
        - color
        - colors
        - dialog
        - dialogs
        - finalize
        - initialize
        - initialized
        - personalization
        - personalized
  exclusions:
    rules:
      # Status words and return codes are constants, named as their specifications name them.
      - linters: [errname]
        source: "(Status|Code) += "

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
