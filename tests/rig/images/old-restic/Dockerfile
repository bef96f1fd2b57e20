FROM dockform-rig-old-restic-files
ENV PATH=/usr/sbin:/usr/bin
ENTRYPOINT ["restic"]
