FROM dockform-rig-restic-files
ENV PATH=/usr/sbin:/usr/bin
ENTRYPOINT ["restic"]
