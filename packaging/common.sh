# Shared by the packaging scripts, which run from the repository's root.
set -euo pipefail

# detail KEY prints a value of FyneApp.toml; a list comes out as "a;b;".
detail() {
	sed -n "s/^ *$1 = //p" FyneApp.toml | sed 's/", "/;/g; s/"\]$/;/; s/^\["//; s/^"//; s/"$//'
}

version=$(detail Version)
dist=${DIST:-dist}
stage=$(mktemp -d)
trap 'rm -rf "$stage" samdesk_windows_amd64.syso' EXIT
chmod 755 "$stage"
umask 022
mkdir -p "$dist"

# lay_out PREFIX installs the program and its desktop files there.
lay_out() {
	local prefix=$1 share=$1/share id
	id=$(detail ID)
	mkdir -p "$prefix/bin" "$share"/{applications,doc/samdesk,man/man1,icons/hicolor/scalable/apps} \
		"$share"/{bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
	go build -ldflags '-s -w' -o "$prefix/bin/samdesk" .
	"$prefix/bin/samdesk" manual | gzip -9n >"$share/man/man1/samdesk.1.gz"
	"$prefix/bin/samdesk" completion bash >"$share/bash-completion/completions/samdesk"
	"$prefix/bin/samdesk" completion zsh >"$share/zsh/vendor-completions/_samdesk"
	"$prefix/bin/samdesk" completion fish >"$share/fish/vendor_completions.d/samdesk.fish"
	cp assets/icon.svg "$share/icons/hicolor/scalable/apps/$id.svg"
	cp -r README.md docs "$share/doc/samdesk/"
	cat >"$share/applications/$id.desktop" <<-END
		[Desktop Entry]
		Type=Application
		Name=$(detail Name)
		GenericName=$(detail GenericName)
		Comment=$(detail Comment)
		Exec=samdesk
		Icon=$id
		Categories=$(detail Categories)
		Keywords=$(detail Keywords)
		StartupWMClass=$(detail Name)
		Actions=training;

		[Desktop Action training]
		Name=Training desk
		Exec=samdesk --training
	END
}
