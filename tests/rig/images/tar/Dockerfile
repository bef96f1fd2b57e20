FROM dockform-rig-tar-files
ENV PATH=/usr/sbin:/usr/bin
