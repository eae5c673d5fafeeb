# Builds everything that a release holds, and leaves it as the run's artifacts. It publishes nothing.
name: Release

on:
  push:
    tags: ["v*"]

permissions: {}

concurrency:
  group: release-${{ github.ref }}
  cancel-in-progress: true

env:
  RUSTUP_TOOLCHAIN: "1.95"

defaults:
  run:
    shell: bash

jobs:
  version:
    name: Check the tag
    runs-on: ubuntu-24.04
    timeout-minutes: 5
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - name: Compare the tag with Cargo.toml
        run: |
          version=$(python3 -c 'import tomllib; print(tomllib.load(open("Cargo.toml", "rb"))["package"]["version"])')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error file=Cargo.toml::The tag is $GITHUB_REF_NAME, but the version is $version."
            exit 1
          fi

  packages:
    name: Packages (${{ matrix.name }})
    needs: version
    strategy:
      matrix:
        include:
          - name: linux-windows
            runner: ubuntu-24.04
            targets: x86_64-unknown-linux-musl aarch64-unknown-linux-musl x86_64-pc-windows-gnu
          - name: macos
            runner: macos-15
            targets: aarch64-apple-darwin x86_64-apple-darwin
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - name: Build
        env:
          TARGETS: ${{ matrix.targets }}
        run: |
          read -ra targets <<<"$TARGETS"
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
          rustup target add "${targets[@]}"
          .ci/release "${targets[@]}"
      # Each run of .ci/release packs the npm launcher, and a release needs only one.
      - name: Drop the second npm launcher
        if: matrix.name == 'macos'
        run: rm "target/dist/nadeo-proxy-${GITHUB_REF_NAME#v}.tgz"
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: packages-${{ matrix.name }}
          path: target/dist/
          if-no-files-found: error

  image:
    name: Image
    needs: version
    runs-on: ubuntu-24.04
    # The ARM64 half is compiled under emulation.
    timeout-minutes: 240
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - name: Build
        run: |
          .ci/apt qemu-user-static
          # Docker's default builder may not write OCI archives or build for two platforms.
          docker buildx create --driver docker-container --use
          version=${GITHUB_REF_NAME#v}
          file=nadeo-proxy-$version-image.oci.tar
          mkdir -p target/dist
          docker buildx build --platform linux/amd64,linux/arm64 --provenance=false \
            --tag "nadeo-proxy:$version" --output "type=oci,dest=target/dist/$file" .
          cd target/dist
          shasum -a 256 "$file" >"$file.sha256"
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: image
          path: target/dist/
          if-no-files-found: error
