FROM dockform-rig-nginx-files
ENV PATH=/usr/sbin:/usr/bin
COPY nginx.conf /etc/nginx/
COPY default.conf /etc/nginx/conf.d/
RUN ln -sf /dev/stderr /var/log/nginx/error.log
EXPOSE 80
STOPSIGNAL SIGQUIT
CMD ["nginx", "-g", "daemon off;"]
