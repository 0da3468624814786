# On a tag, builds the wheel and the shell for each system, tries both, and drafts a release of them.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x86_64, runner: ubuntu-22.04 }
          - { name: linux-aarch64, runner: ubuntu-22.04-arm }
          - { name: macos-aarch64, runner: macos-15 }
          - { name: macos-x86_64, runner: macos-15-intel }
          - { name: windows-x86_64, runner: windows-2022, suffix: .exe }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 180
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: dtolnay/rust-toolchain@stable

      # On Linux the wheel is built in a container, as another user, so it has a target folder of its own.
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --out dist ${{ runner.os == 'Linux' && '--target-dir wheel-target' || '' }}
          manylinux: "2_28"
      - name: Try the wheel
        run: |
          pip install dist/*.whl
          python -c "import range_entropy; assert range_entropy.Index('sql/flights.parquet', 'distance', 'dest').richness() == 105"
          range-entropy -f sql/tour.sql

      - name: Build and try the shell
        run: |
          cargo build --release --locked
          target/release/range-entropy -f sql/tour.sql
          mkdir archives
          cp LICENSE target/release
          tar -czf archives/range-entropy-${{ matrix.name }}.tar.gz -C target/release range-entropy${{ matrix.suffix }} LICENSE
          cp dist/*.whl archives
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: archives

  release:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - run: pipx run maturin sdist --out dist
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
