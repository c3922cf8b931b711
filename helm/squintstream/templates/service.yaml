apiVersion: v1
kind: Service
metadata:
  {{- include "squintstream.metadata" (dict "root" . "annotations" (.Values.service).annotations) | nindent 2 }}
spec:
  clusterIP: None
  # A pod that is restoring or cut off from Kafka is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector:
    {{- include "squintstream.selectorLabels" . | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.operator.httpPort }}
      targetPort: http
