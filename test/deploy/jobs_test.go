//go:build external

package deploy

import "testing"

// jobPods returns the pods that run one command, by their arguments.
func (r release) jobPods() map[string]node {
	return map[string]node{
		`["check","topics"]`:                                               r.objects["pre-upgrade Pod"],
		`["check","replicas","squint:8080"]`:                               r.objects["test Pod"],
		`["state","backup","/backups","--connect-timeout=1m","--keep=48"]`: r.objects["CronJob"].at("spec jobTemplate spec template"),
	}
}

func TestJobsReachKafkaAsTheReplicasDo(t *testing.T) {
	r := render(t, upgrading(set(everything, "serviceAccount=null"))...)
	for args, pod := range r.jobPods() {
		for _, field := range []string{"securityContext", "serviceAccountName", "imagePullSecrets", "nodeSelector", "tolerations", "affinity"} {
			pod.at("spec").expect(t, map[string]string{field: r.pod().at(field).String()})
		}
		container := pod.at("spec containers").items()[0]
		container.expect(t, map[string]string{"args": args})
		for _, field := range []string{"image", "env", "envFrom", "securityContext", "resources"} {
			container.expect(t, map[string]string{field: r.container().at(field).String()})
		}
		for _, name := range []string{"tmp", "kafka", "scratch"} {
			container.at("volumeMounts").find("name", name).expect(t, map[string]string{"": r.container().at("volumeMounts").find("name", name).String()})
			pod.at("spec volumes").find("name", name).expect(t, map[string]string{"": r.pod().at("volumes").find("name", name).String()})
		}
	}
}

func TestJobsHaveANetworkPolicyAndAreNotTakenForReplicas(t *testing.T) {
	r := render(t, upgrading(tokenURL)...)
	const selector = `{"matchLabels":{"app.kubernetes.io/instance":"squint","app.kubernetes.io/name":"squintstream-job"}}`
	for _, pod := range r.jobPods() {
		pod.at("metadata labels").expect(t, map[string]string{"app.kubernetes.io/instance": "squint", "app.kubernetes.io/name": "squintstream-job"})
	}
	replicas, jobs := r.objects["NetworkPolicy"].at("spec"), r.objects["jobs' NetworkPolicy"].at("spec")
	jobs.expect(t, map[string]string{"podSelector": selector})
	const dns, brokers, metrics, tokens = 0, 1, 2, 3
	for _, rule := range []int{dns, brokers, tokens} {
		jobs.at("egress").items()[rule].expect(t, map[string]string{"": replicas.at("egress").items()[rule].String()})
	}
	jobs.at("egress").items()[metrics].expect(t, map[string]string{
		"ports": `[{"port":8080,"protocol":"TCP"}]`, "to": `[{"podSelector":` + replicas.at("podSelector").String() + `}]`,
	})
	replicas.at("ingress").items()[0].at("from").items()[1].expect(t, map[string]string{"podSelector": selector})
}

func TestASidecarLetsAJobEnd(t *testing.T) {
	const prepare = `{"image":"registry.example/prepare","name":"prepare"}`
	for version, want := range map[string]string{
		"1.28.0": `[` + prepare + `]`,
		"1.29.0": `[` + prepare + `,{"image":"registry.example/renewer","name":"renewer","restartPolicy":"Always"}]`,
	} {
		for args, pod := range render(t, append(upgrading(everything), "--kube-version", version)...).jobPods() {
			pod.expect(t, map[string]string{"spec initContainers": want})
			if containers := pod.at("spec containers").items(); len(containers) != 1 {
				t.Errorf("the pod that runs %s has %d containers", args, len(containers))
			}
		}
	}
}

func TestTheUpgradeCheckCanBeLeftOut(t *testing.T) {
	for _, value := range []string{"upgradeCheck=false", "replicas=0"} {
		if pod, rendered := render(t, upgrading(set(minimal, value))...).objects["pre-upgrade Pod"]; rendered {
			t.Errorf("with %s, an upgrade runs %s", value, pod)
		}
	}
}
