# Publishes a tag such as v0.3.0: the files as a GitHub release, and the apt repository on GitHub Pages.
# docs/development.md says what to set up first. This workflow has been linted, and has never run.
name: release

on:
  push:
    tags: ["v*"]

permissions: {}
concurrency: release

jobs:
  build:
    runs-on: ubuntu-24.04
    # A program that is linked here runs on Bookworm and later. The tag fixes the compiler.
    container: rust:1.95.0-bookworm
    permissions:
      contents: write
    defaults:
      run:
        shell: bash
    env:
      DEBFULLNAME: ${{ vars.DEBFULLNAME }}
      DEBEMAIL: ${{ vars.DEBEMAIL }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/checkout@v5
        with:
          # The version counts the commits.
          fetch-depth: 0
          persist-credentials: false

      - name: Check that the tag is the version
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          version=$(cargo pkgid | sed 's/.*[@#]//')
          if [[ $GITHUB_REF_NAME != "v$version" ]]; then
            echo "The tag is $GITHUB_REF_NAME, but Cargo.toml has the version $version." >&2
            exit 1
          fi

      - name: Install the tools
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends apt-utils gh gnupg crossbuild-essential-arm64 crossbuild-essential-armhf
          rustup target add aarch64-unknown-linux-gnu armv7-unknown-linux-gnueabihf

      - name: Fetch the packages of the last five releases, so that users can go back
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          mkdir -p target/earlier
          gh api "repos/$GH_REPO/releases?per_page=5" --jq '.[] | select(.draft | not) | .tag_name' | while read -r tag; do
            gh release download "$tag" --pattern '*.deb' --dir target/earlier
          done

      - name: Build and sign
        env:
          SECRET_KEY: ${{ secrets.SIGNING_KEY }}
        run: |
          gpg --batch --import <<<"${SECRET_KEY:?the secret SIGNING_KEY is not set}"
          unset SECRET_KEY
          SKYTICK_SIGNING_KEY=$(gpg --with-colons --list-secret-keys | awk -F: '$1 == "fpr" && !seen++ { print $10 }')
          export SKYTICK_SIGNING_KEY
          shopt -s nullglob
          packaging/release target/published target/earlier/*.deb

      - uses: actions/upload-pages-artifact@v4
        with:
          path: target/published/apt

      - name: Publish the files
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd target/published
          gh release create "$GITHUB_REF_NAME" --notes "CHANGELOG.md says what is new, and what to do when you upgrade." \
            ./*.deb ./*.tar.gz SHA256SUMS SHA256SUMS.asc apt/skytick.asc

  repository:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v4
