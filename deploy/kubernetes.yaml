# One job on a cluster of its own, for the dask-kubernetes operator. docs/clusters.md explains it.
#
#   kubectl create configmap dgrf-job --from-file=deploy/job.toml
#   kubectl create secret generic dgrf-store --from-env-file=store.env   # the AWS_* variables
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dgrf
spec:
  job:
    spec:
      restartPolicy: Never # only a pod that has ended lets the operator remove the cluster
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: job
          image: &image registry.example.org/dgrf:0.2.0 # built from deploy/Dockerfile
          # The operator sets DASK_SCHEDULER_ADDRESS in the job's and the workers' pods.
          # Each further run resumes. After three, the job has failed.
          command:
            - sh
            - -c
            - |
              for attempt in 1 2 3; do
                dgrf run /jobs/job.toml --scheduler "$DASK_SCHEDULER_ADDRESS" --wait 600 && exit 0
              done
              exit 1
          envFrom: &keys
            - secretRef: { name: dgrf-store }
          volumeMounts:
            - { name: job, mountPath: /jobs, readOnly: true }
      volumes:
        - name: job
          configMap: { name: dgrf-job }
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          securityContext: *user
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 4GiB]
              envFrom: *keys
              resources:
                requests: { cpu: "2", memory: 4Gi }
                limits: { memory: 4Gi }
      scheduler:
        spec:
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - { name: tcp-comm, containerPort: 8786, protocol: TCP }
                - { name: http-dashboard, containerPort: 8787, protocol: TCP }
              readinessProbe:
                httpGet: { port: http-dashboard, path: /health }
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dgrf
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
