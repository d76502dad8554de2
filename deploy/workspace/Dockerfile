# A default workspace image. Postern needs only a shell and git; the rest is what people and IDEs expect to find.
# sudo works where sandboxes are machines. Elsewhere nobody is root, so tools that need a package manager belong here.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# The package lists stay, so that `sudo apt install` finds packages as it does on a new server.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        bash-completion bind9-dnsutils bubblewrap build-essential bzip2 ca-certificates curl file git git-lfs gnupg htop \
        iproute2 jq less lsof nano ncurses-term netcat-openbsd nodejs npm openssh-client pkg-config procps psmisc \
        python3 python3-pip python3-venv ripgrep rsync socat strace sudo tmux tzdata unzip vim-tiny wget xauth xz-utils zip zstd \
    && apt-get clean

# Without sudo, pip and npm then install into the home folder, which outlives every sandbox.
ENV PIP_BREAK_SYSTEM_PACKAGES=1 NPM_CONFIG_PREFIX=~/.local
RUN echo 'PATH=$HOME/.local/bin:$PATH' >/etc/profile.d/home-bin.sh
