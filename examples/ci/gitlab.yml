# Add to .gitlab-ci.yml. It expects okvm's source in okvm/, as a submodule.
# Put your own build in place of make-disk, and your own scenarios in place of okvm/examples.
# A runner with no /dev/kvm runs the machines under QEMU.
scenarios:
  image: rust:1-bookworm
  parallel: 2
  variables:
    GIT_SUBMODULE_STRATEGY: normal
  before_script:
    - apt-get update
    - apt-get install -y qemu-system-x86 grub-common grub-ieee1275-bin fdisk e2fsprogs
    - cargo install --locked --path okvm/daemon
  script:
    - okvm/examples/make-disk
    - okvm test okvm/examples --shard $CI_NODE_INDEX/$CI_NODE_TOTAL --junit results/junit.xml --logs results/logs
  artifacts:
    when: always
    paths: [results]
    reports:
      junit: results/junit.xml
