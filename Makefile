# make demo    opens the training desk, or issues its cards in the terminal
# make test    builds, lints and runs every test
# make fuzz    runs each fuzz target for FUZZTIME
# make bench   runs the benchmarks that match BENCH, at full size
# make soak    runs the endurance test at full length
# make package builds the .deb, the tarball and the Windows program into dist/
# make docs    regenerates docs/commands.md
# Each installs the Debian packages that it lacks, and says so.

FUZZTIME ?= 30s
BENCH ?= .
LINT_VERSION := 2.15.0

# Where Go's own installer puts it.
export PATH := $(PATH):/usr/local/go/bin
export GOFLAGS := $(filter-out -trimpath,$(GOFLAGS)) -trimpath

BUILD_PACKAGES := gcc libc6-dev pkg-config libgl-dev libx11-dev libxcursor-dev libxi-dev \
	libxinerama-dev libxrandr-dev libxxf86vm-dev
WINDOW_PACKAGES := libgl1 libgl1-mesa-dri
TEST_PACKAGES := pcscd libpcsclite1 vsmartcard-vpcd pcsc-tools iproute2 softhsm2 xvfb xauth xdotool poppler-utils

LINT := $(if $(filter $(LINT_VERSION),$(shell golangci-lint version --short 2>/dev/null)),golangci-lint,bin/golangci-lint-$(LINT_VERSION))

.PHONY: build docs package demo test lint cross fuzz bench soak clean build-tools test-tools
.NOTPARALLEL:

build: build-tools
	@echo "Building Samdesk. The first time takes a few minutes."
	go build -o samdesk .

demo: build
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ] || [ "$$(uname)" != Linux ]; then \
		.ci/need $(WINDOW_PACKAGES) && ./samdesk --training; \
	else \
		echo "There is no display, so the same job runs here."; ./samdesk demo; \
	fi

test: test-tools build lint cross
	go test -timeout 45m ./...
	@.ci/need desktop-file-utils
	packaging/check

lint: build-tools $(filter bin/%,$(LINT))
	$(LINT) run ./...

# The PC/SC binding needs no C compiler, so any machine can check it for the others.
cross: build-tools
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build ./app/readers ./app/readers/vpcd
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build ./app/readers ./app/readers/vpcd

fuzz: test-tools
	@grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9_]*' . | sort | while IFS=': ' read -r file _ target; do \
		echo "$$target in $${file%/*}"; \
		go test "$${file%/*}" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 200x </dev/null || exit 1; \
	done

bench: test-tools
	SAMDESK_BENCH=full go test -p 1 -timeout 2h -run '^$$' -bench '$(BENCH)' -benchmem ./...

soak: test-tools
	SAMDESK_SOAK=full go test -p 1 -timeout 6h -count 1 -run Soak -v ./app/...

package: build-tools
	@.ci/need gcc-mingw-w64-x86-64 imagemagick
	packaging/deb
	packaging/tarball
	packaging/windows

clean:
	rm -rf samdesk samdesk.exe bin dist

build-tools:
	@command -v go >/dev/null || { echo "Samdesk needs Go 1.26 or later: see https://go.dev/doc/install" >&2; exit 1; }
	@.ci/need $(BUILD_PACKAGES)

test-tools: build-tools
	@.ci/need $(WINDOW_PACKAGES) $(TEST_PACKAGES)

bin/golangci-lint-$(LINT_VERSION):
	@echo "Building golangci-lint $(LINT_VERSION) into bin/."
	GOBIN="$(CURDIR)/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
	mv bin/golangci-lint $@

# docs/commands.md is generated from the jobs.
docs: build
	./samdesk manual --format markdown > docs/commands.md
