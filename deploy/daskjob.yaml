# One job on Kubernetes, with 2 to 100 workers, for the Dask operator (dask-kubernetes).
# Set the image and the two URLs, put the AWS_* variables in the secret dvrep-storage, and then:
#
#     kubectl apply -f deploy/daskjob.yaml
#     kubectl logs -f dvrep-runner
#
# The operator gives the job and the workers DASK_SCHEDULER_ADDRESS, and removes the cluster once the job's
# pod has succeeded or failed. It replaces a lost worker or scheduler, but never the job's own pod. If that
# is evicted, or killed as a whole for want of memory, delete and apply this file again, and the job resumes.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dvrep
spec:
  job:
    spec:
      restartPolicy: Never # With OnFailure the pod cannot fail, and holds the cluster until the deadline.
      activeDeadlineSeconds: 86400
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: job
          image: &image registry.example.com/dvrep:0.1.0
          args: [dvrep, run, "s3://example-bucket/clouds", -o, "s3://example-bucket/out"]
          env:
            - { name: TRIES, value: "6" }
            - { name: PAUSE_SECONDS, value: "30" }
            # The scheduler's pod may have to wait for a node.
            - { name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 300s }
          # Runs the args, and again after a failure that may pass: the same command resumes.
          # dvrep exits with 2 for a permanent error and for a lost scheduler, so its message decides.
          command:
            - python
            - -c
            - |
              import os, re, signal, subprocess, sys, time

              LOST = "dvrep: error: (lost the scheduler|cannot reach the scheduler|the cluster dropped the job)"
              tries, job = int(os.environ["TRIES"]), None

              def stop(number, frame):
                  if job is not None:
                      job.terminate()
                  sys.exit(128 + number)  # Leaving the with block waits for the job.

              signal.signal(signal.SIGTERM, stop)
              for attempt in range(1, tries + 1):
                  lost = False
                  with subprocess.Popen(sys.argv[1:], stderr=subprocess.PIPE, errors="replace") as job:
                      try:
                          for line in job.stderr:
                              sys.stderr.write(line)
                              lost = lost or re.search(LOST, line)
                      finally:
                          sys.stderr.writelines(job.stderr)
                  status = job.returncode if job.returncode >= 0 else 128 - job.returncode
                  if status == 0 or (status == 2 and not lost) or attempt == tries:
                      sys.exit(status)
                  print(f"Try {attempt} of {tries} ended with status {status}", file=sys.stderr)
                  time.sleep(float(os.environ["PAUSE_SECONDS"]))
          envFrom: &storage
            - secretRef:
                name: dvrep-storage
          resources:
            requests: { cpu: "1", memory: 4Gi } # A pod within its request is among the last to be evicted.
            limits: { memory: 4Gi }
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: worker
              image: *image
              # The autoscaler retires a worker by this name.
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 1800MiB]
              envFrom: *storage
              resources:
                requests: { cpu: "1", memory: 2Gi }
                limits: { memory: 2Gi }
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --no-dashboard]
              envFrom: *storage
              env:
                - name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES
                  value: "10"
                # The autoscaler asks this API. Without it, its Dask must be the same version as ours.
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: '["distributed.http.health", "distributed.http.scheduler.api"]'
              ports: # The operator looks for these two names.
                - { name: tcp-comm, containerPort: 8786 }
                - { name: http-dashboard, containerPort: 8787 }
              readinessProbe:
                httpGet: { port: http-dashboard, path: /health }
                periodSeconds: 2
                timeoutSeconds: 30 # A large graph holds the scheduler up.
              resources:
                requests: { cpu: "1", memory: 2Gi }
                limits: { memory: 8Gi }
        service:
          type: ClusterIP # Never NodePort or LoadBalancer: a scheduler runs any code that it is sent.
          selector:
            dask.org/cluster-name: dvrep
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dvrep
spec:
  cluster: dvrep # A job's cluster has the job's name.
  minimum: 2
  maximum: 100
---
# Only the job's own pods and the operator may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dvrep
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: dvrep
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: dvrep
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator # Where the operator is installed.
