FROM dockform-rig-libraries-files
ENV PATH=/usr/sbin:/usr/bin
