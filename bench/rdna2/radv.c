// Compiles SPIR-V for the first Vulkan device, and writes what the driver says of each kernel. It runs nothing.
//
//   radv INPUT.spv UNIFORMS OUTPUT.s [INPUT.spv UNIFORMS OUTPUT.s ...]
//
// UNIFORMS has a bit set for each binding that is a uniform buffer. The other bindings are storage buffers.
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <vulkan/vulkan.h>

enum { WAVE_SIZE = 64, BINDINGS = 16, MOST_STATISTICS = 64, MOST_LISTINGS = 8, PUSH_CONSTANT_BYTES = 128 };

#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name
#define EXTENSION(function) ((PFN_##function)vkGetDeviceProcAddr(device, #function))
#define EXPECT(condition) expect(condition, #condition)
#define CHECK(call) expect((call) >= VK_SUCCESS, #call)

static void expect(int holds, const char *what) {
  if (holds) return;
  fprintf(stderr, "Failed: %s\n", what);
  exit(EXIT_FAILURE);
}

static VkDevice open_device(void) {
  VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_3};
  VkInstanceCreateInfo instance_info = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
  VkInstance instance;
  CHECK(vkCreateInstance(&instance_info, NULL, &instance));

  uint32_t count = 1;
  VkPhysicalDevice chip;
  CHECK(vkEnumeratePhysicalDevices(instance, &count, &chip));
  EXPECT(count == 1);

  VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR reporting = {
      TYPE(PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR),
      .pipelineExecutableInfo = VK_TRUE,
  };
  VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
  VkDeviceCreateInfo device_info = {
      TYPE(DEVICE_CREATE_INFO),
      .pNext = &reporting,
      .queueCreateInfoCount = 1,
      .pQueueCreateInfos = &queue,
      .enabledExtensionCount = 1,
      .ppEnabledExtensionNames = &(const char *){VK_KHR_PIPELINE_EXECUTABLE_PROPERTIES_EXTENSION_NAME},
      .pEnabledFeatures = &(VkPhysicalDeviceFeatures){.robustBufferAccess = VK_TRUE}, // As a browser asks.
  };
  VkDevice device;
  CHECK(vkCreateDevice(chip, &device_info, NULL, &device));
  return device;
}

static VkShaderModule read_module(VkDevice device, const char *path) {
  FILE *file = fopen(path, "rb");
  EXPECT(file && fseek(file, 0, SEEK_END) == 0);
  size_t bytes = ftell(file);
  uint32_t *code = malloc(bytes);
  rewind(file);
  EXPECT(code && fread(code, 1, bytes, file) == bytes);
  fclose(file);

  VkShaderModuleCreateInfo info = {TYPE(SHADER_MODULE_CREATE_INFO), .codeSize = bytes, .pCode = code};
  VkShaderModule module;
  CHECK(vkCreateShaderModule(device, &info, NULL, &module));
  free(code);
  return module;
}

static VkPipelineLayout layout_for(VkDevice device, unsigned long uniforms) {
  VkDescriptorSetLayoutBinding bindings[BINDINGS];
  for (uint32_t i = 0; i < BINDINGS; i++) {
    bindings[i] = (VkDescriptorSetLayoutBinding){
        .binding = i,
        .descriptorType = (uniforms >> i & 1) ? VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER : VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
        .descriptorCount = 1,
        .stageFlags = VK_SHADER_STAGE_COMPUTE_BIT,
    };
  }
  VkDescriptorSetLayoutCreateInfo set_info = {
      TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO),
      .bindingCount = BINDINGS,
      .pBindings = bindings,
  };
  VkDescriptorSetLayout set;
  CHECK(vkCreateDescriptorSetLayout(device, &set_info, NULL, &set));

  VkPipelineLayoutCreateInfo info = {
      TYPE(PIPELINE_LAYOUT_CREATE_INFO),
      .setLayoutCount = 1,
      .pSetLayouts = &set,
      .pushConstantRangeCount = 1,
      .pPushConstantRanges = &(VkPushConstantRange){VK_SHADER_STAGE_COMPUTE_BIT, 0, PUSH_CONSTANT_BYTES},
  };
  VkPipelineLayout layout;
  CHECK(vkCreatePipelineLayout(device, &info, NULL, &layout));
  return layout;
}

static VkPipeline compile(VkDevice device, VkShaderModule module, VkPipelineLayout layout) {
  VkPipelineShaderStageRequiredSubgroupSizeCreateInfo wave = {
      TYPE(PIPELINE_SHADER_STAGE_REQUIRED_SUBGROUP_SIZE_CREATE_INFO),
      .requiredSubgroupSize = WAVE_SIZE,
  };
  VkPipelineShaderStageCreateInfo stage = {
      TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO),
      .pNext = &wave,
      .stage = VK_SHADER_STAGE_COMPUTE_BIT,
      .module = module,
      .pName = "dawn_entry_point",
  };
  VkComputePipelineCreateInfo info = {
      TYPE(COMPUTE_PIPELINE_CREATE_INFO),
      .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR |
               VK_PIPELINE_CREATE_CAPTURE_INTERNAL_REPRESENTATIONS_BIT_KHR,
      .stage = stage,
      .layout = layout,
  };
  VkPipeline pipeline;
  CHECK(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &pipeline));
  return pipeline;
}

static void write_statistics(VkDevice device, const VkPipelineExecutableInfoKHR *kernel, FILE *out) {
  uint32_t count = MOST_STATISTICS;
  VkPipelineExecutableStatisticKHR statistics[MOST_STATISTICS] = {0};
  CHECK(EXTENSION(vkGetPipelineExecutableStatisticsKHR)(device, kernel, &count, statistics));
  for (uint32_t i = 0; i < count; i++) fprintf(out, "# %s: %" PRIu64 "\n", statistics[i].name, statistics[i].value.u64);
}

// The driver has a listing for each stage of its compiler, and the last is the assembly.
static void write_assembly(VkDevice device, const VkPipelineExecutableInfoKHR *kernel, FILE *out) {
  uint32_t count = MOST_LISTINGS;
  VkPipelineExecutableInternalRepresentationKHR listings[MOST_LISTINGS] = {0};
  CHECK(EXTENSION(vkGetPipelineExecutableInternalRepresentationsKHR)(device, kernel, &count, listings));
  EXPECT(count > 0);
  VkPipelineExecutableInternalRepresentationKHR *assembly = &listings[count - 1];
  EXPECT((assembly->pData = malloc(assembly->dataSize)) != NULL);
  CHECK(EXTENSION(vkGetPipelineExecutableInternalRepresentationsKHR)(device, kernel, &count, listings));
  fputs(assembly->pData, out);
  free(assembly->pData);
}

int main(int argc, char **argv) {
  EXPECT(argc % 3 == 1);
  VkDevice device = open_device();
  for (int i = 1; i < argc; i += 3) {
    VkShaderModule module = read_module(device, argv[i]);
    VkPipeline pipeline = compile(device, module, layout_for(device, strtoul(argv[i + 1], NULL, 10)));
    VkPipelineExecutableInfoKHR kernel = {TYPE(PIPELINE_EXECUTABLE_INFO_KHR), .pipeline = pipeline};
    FILE *out = fopen(argv[i + 2], "w");
    EXPECT(out != NULL);
    write_statistics(device, &kernel, out);
    write_assembly(device, &kernel, out);
    EXPECT(fclose(out) == 0);
    vkDestroyPipeline(device, pipeline, NULL);
    vkDestroyShaderModule(device, module, NULL);
  }
  return EXIT_SUCCESS;
}
